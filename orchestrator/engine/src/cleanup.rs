//! Removing all that a run made on an engine, both for this run and for runs whose process has died.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use testcontainers::bollard::Docker;
use testcontainers::bollard::errors::Error as ApiError;
use testcontainers::bollard::models::TaskState;
use testcontainers::bollard::query_parameters::{
    ListContainersOptions, ListNetworksOptions, ListSecretsOptions, ListServicesOptions, ListTasksOptions,
    ListVolumesOptions, RemoveContainerOptions, RemoveVolumeOptions,
};

use crate::error::failed;
use crate::labels::{CREATED, HOST, OWNER, RUN, host_identity, process_identity, run_filter, unix_time};
use crate::{Engine, Error};

/// A run from another host counts as dead once it is this old and has nothing running.
const MAX_START_TIME: Duration = Duration::from_secs(600);
const REMOVAL_TIMEOUT: Duration = Duration::from_secs(60);

/// Removes what dead runs left on an engine. It looks only for their networks, because a run's network is the
/// first thing made and the last removed.
pub(crate) async fn remove_dead_runs(engine: &Engine) {
    let filters = Some(HashMap::from([("label".into(), vec![RUN.into()])]));
    let networks =
        engine.docker.list_networks(Some(ListNetworksOptions { filters })).await.unwrap_or_default();
    for labels in networks.into_iter().filter_map(|network| network.labels) {
        if is_dead(engine, &labels).await {
            let _ = remove(engine, label(&labels, RUN)).await;
        }
    }
}

fn label<'a>(labels: &'a HashMap<String, String>, key: &str) -> &'a str {
    labels.get(key).map_or("", String::as_str)
}

/// Whether the run that made something with these labels has ended.
async fn is_dead(engine: &Engine, labels: &HashMap<String, String>) -> bool {
    // If /proc hides process 1, it may hide the run's owner too.
    let can_see_owner = label(labels, HOST) == host_identity() && process_identity("1").is_some();
    if can_see_owner {
        let owner = label(labels, OWNER);
        let Some((pid, _)) = owner.split_once(' ') else { return false };
        return process_identity(pid).as_deref() != Some(owner);
    }
    let Ok(created_seconds) = label(labels, CREATED).parse() else { return false };
    let age = unix_time().saturating_sub(Duration::from_secs(created_seconds));
    age > MAX_START_TIME && matches!(has_anything_running(engine, label(labels, RUN)).await, Ok(false))
}

async fn has_anything_running(engine: &Engine, run: &str) -> Result<bool, ApiError> {
    let options = ListContainersOptions { filters: run_filter(run), ..Default::default() };
    if !engine.docker.list_containers(Some(options)).await?.is_empty() {
        return Ok(true);
    }
    if engine.swarm_size().is_none() {
        return Ok(false);
    }
    let tasks = engine.docker.list_tasks(Some(ListTasksOptions { filters: run_filter(run) })).await?;
    let mut statuses = tasks.into_iter().filter_map(|task| task.status);
    Ok(statuses.any(|status| status.state == Some(TaskState::RUNNING)))
}

/// Removes all that `run` made. This takes several attempts, because an engine removes things in its own time,
/// and refuses to remove a network until all that used it has gone.
pub(crate) async fn remove(engine: &Engine, run: &str) -> Result<(), Error> {
    let began = Instant::now();
    loop {
        let result = remove_what_is_left(engine, run).await;
        let is_late = began.elapsed() > REMOVAL_TIMEOUT;
        match result {
            Ok(0) => return Ok(()),
            Ok(_) if is_late => return Err(Error(format!("the network {run} is still there"))),
            Ok(_) => {}
            Err(ApiError::DockerResponseServerError { .. }) if !is_late => {}
            Err(error) => return Err(failed(format!("remove the containers and network of {run}"))(error)),
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// Makes one attempt to remove everything. Returns how many tasks, containers and networks it found.
async fn remove_what_is_left(engine: &Engine, run: &str) -> Result<usize, ApiError> {
    let docker = &engine.docker;
    let tasks =
        if engine.swarm_size().is_some() { remove_services_and_secrets(docker, run).await? } else { 0 };
    let options = ListContainersOptions { all: true, filters: run_filter(run), ..Default::default() };
    let containers = docker.list_containers(Some(options)).await?;
    for id in containers.iter().filter_map(|container| container.id.as_ref()) {
        let options = RemoveContainerOptions { force: true, v: true, link: false };
        docker.remove_container(id, Some(options)).await?;
    }
    let volumes = docker.list_volumes(Some(ListVolumesOptions { filters: run_filter(run) })).await?;
    for volume in volumes.volumes.unwrap_or_default() {
        docker.remove_volume(&volume.name, None::<RemoveVolumeOptions>).await?;
    }
    let networks = docker.list_networks(Some(ListNetworksOptions { filters: run_filter(run) })).await?;
    for id in networks.iter().filter_map(|network| network.id.as_ref()) {
        docker.remove_network(id).await?;
    }
    Ok(tasks + containers.len() + networks.len())
}

/// Returns how many of the services' tasks Swarm has yet to remove.
async fn remove_services_and_secrets(docker: &Docker, run: &str) -> Result<usize, ApiError> {
    let options = ListServicesOptions { filters: run_filter(run), ..Default::default() };
    for service in docker.list_services(Some(options)).await? {
        docker.delete_service(&service.id.unwrap_or_default()).await?;
    }
    let tasks = docker.list_tasks(Some(ListTasksOptions { filters: run_filter(run) })).await?;
    for secret in docker.list_secrets(Some(ListSecretsOptions { filters: run_filter(run) })).await? {
        docker.delete_secret(&secret.id.unwrap_or_default()).await?;
    }
    Ok(tasks.len())
}
