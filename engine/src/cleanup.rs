//! Removing all that a run made on an engine, both for this run and for runs whose process has died.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use testcontainers::bollard::errors::Error as ApiError;
use testcontainers::bollard::models::TaskState;
use testcontainers::bollard::query_parameters::{
    ListContainersOptions, ListNetworksOptions, ListSecretsOptions, ListServicesOptions, ListTasksOptions,
    ListVolumesOptions, RemoveContainerOptions, RemoveVolumeOptions,
};

use crate::error::failed;
use crate::labels::{CREATED, HOST, OWNER, RUN, host_identity, process_identity, run_filter, unix_time};
use crate::{Engine, Error};

/// A run from another host is taken for dead once it is this old and has nothing running.
const MAX_START_TIME: Duration = Duration::from_secs(600);
const REMOVAL_TIMEOUT: Duration = Duration::from_secs(60);

/// A run's network is the first thing made and the last removed, so it stands for the whole.
pub(crate) async fn remove_dead_runs(engine: &Engine) {
    let filters = Some(HashMap::from([("label".into(), vec![RUN.into()])]));
    let networks =
        engine.docker.list_networks(Some(ListNetworksOptions { filters })).await.unwrap_or_default();
    for labels in networks.into_iter().filter_map(|network| network.labels) {
        let label = |key| labels.get(key).map_or("", String::as_str);
        let is_dead = if label(HOST) == host_identity() && process_identity("1").is_some() {
            label(OWNER)
                .split_once(' ')
                .is_some_and(|(pid, _)| process_identity(pid).as_deref() != Some(label(OWNER)))
        } else {
            let is_old = label(CREATED)
                .parse()
                .is_ok_and(|at| unix_time().saturating_sub(Duration::from_secs(at)) > MAX_START_TIME);
            is_old && matches!(has_anything_running(engine, label(RUN)).await, Ok(false))
        };
        if is_dead {
            let _ = remove(engine, label(RUN)).await;
        }
    }
}

async fn has_anything_running(engine: &Engine, run: &str) -> Result<bool, ApiError> {
    let containers = engine
        .docker
        .list_containers(Some(ListContainersOptions { filters: run_filter(run), ..Default::default() }))
        .await?;
    if !containers.is_empty() || engine.swarm_size().is_none() {
        return Ok(!containers.is_empty());
    }
    let tasks = engine.docker.list_tasks(Some(ListTasksOptions { filters: run_filter(run) })).await?;
    Ok(tasks.into_iter().any(|task| task.status.and_then(|status| status.state) == Some(TaskState::RUNNING)))
}

/// An engine removes things in its own time, and refuses a network until all that used it has gone.
pub(crate) async fn remove(engine: &Engine, run: &str) -> Result<(), Error> {
    let began = Instant::now();
    loop {
        match remove_what_is_left(engine, run).await {
            Ok(0) => return Ok(()),
            Err(error @ ApiError::DockerResponseServerError { .. }) if began.elapsed() > REMOVAL_TIMEOUT => {
                return Err(failed(format!("remove the containers and network of {run}"))(error));
            }
            Ok(_) if began.elapsed() > REMOVAL_TIMEOUT => {
                return Err(Error(format!("the network {run} is still there")));
            }
            Ok(_) | Err(ApiError::DockerResponseServerError { .. }) => {
                tokio::time::sleep(Duration::from_millis(20)).await
            }
            Err(error) => return Err(failed(format!("remove the containers and network of {run}"))(error)),
        }
    }
}

/// Says how many things it found.
async fn remove_what_is_left(engine: &Engine, run: &str) -> Result<usize, ApiError> {
    let (docker, mut tasks) = (&engine.docker, 0);
    if engine.swarm_size().is_some() {
        for service in docker
            .list_services(Some(ListServicesOptions { filters: run_filter(run), ..Default::default() }))
            .await?
        {
            docker.delete_service(&service.id.unwrap_or_default()).await?;
        }
        tasks = docker.list_tasks(Some(ListTasksOptions { filters: run_filter(run) })).await?.len();
        for secret in docker.list_secrets(Some(ListSecretsOptions { filters: run_filter(run) })).await? {
            docker.delete_secret(&secret.id.unwrap_or_default()).await?;
        }
    }
    let containers = docker
        .list_containers(Some(ListContainersOptions {
            all: true,
            filters: run_filter(run),
            ..Default::default()
        }))
        .await?;
    for id in containers.iter().filter_map(|container| container.id.as_ref()) {
        docker
            .remove_container(id, Some(RemoveContainerOptions { force: true, v: true, link: false }))
            .await?;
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
