//! A deployment as Swarm services. Swarm places them, and its overlay network joins them.

use std::time::{Duration, Instant};

use base64::Engine as _;
use serde_json::json;
use testcontainers::bollard::exec::StartExecResults;
use testcontainers::bollard::models::{ExecConfig, SecretSpec, ServiceSpec, Task, TaskState};
use testcontainers::bollard::query_parameters::ListTasksOptions;

use crate::error::failed;
use crate::{Deployment, Engine, Error, Machine, Spec, Started, Stream, image, labels};

/// Where every service finds the deployment's secret.
pub const SECRET_FILE: &str = "/run/secrets/tickline";
/// Long enough to pull an image.
const START_TIMEOUT: Duration = Duration::from_secs(180);
/// A task that no machine can take by then never will be.
const PLACEMENT_TIMEOUT: Duration = Duration::from_secs(5);

impl<'a> Deployment<'a> {
    /// Clears what dead runs left, and makes an internal overlay network and a secret.
    pub fn on_swarm(manager: &'a Engine, image: &str, secret: &[u8]) -> Result<Self, Error> {
        let mut deployment = Self::with_network(manager, image, true)?;
        let spec = SecretSpec {
            name: Some(deployment.name.clone()),
            labels: Some(labels::for_run(&deployment.name)),
            data: Some(base64::engine::general_purpose::STANDARD.encode(secret)),
            ..Default::default()
        };
        deployment.secret = Some(
            manager
                .runtime
                .block_on(manager.docker.create_secret(spec))
                .map_err(failed("store a secret"))?
                .id,
        );
        Ok(deployment)
    }

    /// Starts a service of one task for each, and waits until all run, or until `is_interrupted`.
    pub fn start_services(
        &self,
        specs: &[Spec],
        is_interrupted: impl Fn() -> bool,
    ) -> Result<Vec<Started>, Error> {
        let docker = &self.engine.docker;
        self.engine.runtime.block_on(async {
            let mut services = Vec::new();
            for spec in specs {
                let doing = || format!("create the service of {}", spec.name);
                let service = self.service(spec).map_err(failed(doing()))?;
                services.push(
                    docker
                        .create_service(service, image::credentials(&self.image))
                        .await
                        .map_err(failed(doing()))?
                        .id,
                );
            }
            let (began, mut started) = (Instant::now(), Vec::new());
            while let Some((spec, service)) = specs.iter().zip(&services).nth(started.len()) {
                let tasks = docker
                    .list_tasks(Some(ListTasksOptions { filters: labels::run_filter(&self.name) }))
                    .await
                    .map_err(failed("list the tasks"))?;
                let task = tasks.into_iter().find(|task| task.service_id == *service).unwrap_or_default();
                match running(&task, began.elapsed())
                    .map_err(|why| Error(format!("the task of {} did not start: {why}", spec.name)))?
                {
                    Some(id) => started.push(self.describe(spec, id, task).await?),
                    None if is_interrupted() => return Err(Error("it was interrupted".into())),
                    None => tokio::time::sleep(Duration::from_millis(100)).await,
                }
            }
            Ok(started)
        })
    }

    /// The API's own JSON is shorter than its nested types.
    fn service(&self, spec: &Spec) -> serde_json::Result<ServiceSpec> {
        let labels = labels::for_run(&self.name);
        let file = json!({ "Name": "tickline", "UID": "0", "GID": "0", "Mode": 0o400 });
        serde_json::from_value(json!({
            "Name": format!("{}-{}", self.name, spec.name),
            "Labels": labels,
            "Mode": { "Replicated": { "Replicas": 1 } },
            // Virtual addresses need IPVS, which many kernels lack, and nothing here uses them.
            "EndpointSpec": { "Mode": "dnsrr" },
            "TaskTemplate": {
                "ContainerSpec": {
                    "Image": self.image, "Command": spec.command, "Hostname": spec.name, "User": "0", "Labels": labels,
                    "StopGracePeriod": 0, "HealthCheck": { "Test": ["NONE"] },
                    "Secrets": [{ "SecretID": self.secret, "SecretName": self.name, "File": file }],
                },
                "Networks": [{ "Target": self.name }],
                "RestartPolicy": { "Condition": "none" },
                "Placement": { "Constraints": spec.constraints },
                "Resources": { "Limits": { "NanoCPUs": spec.nano_cpus(), "MemoryBytes": spec.memory() } },
            },
        }))
    }

    async fn describe(&self, spec: &Spec, id: String, task: Task) -> Result<Started, Error> {
        let machine_id = task.node_id.unwrap_or_default();
        let node = self.engine.docker.inspect_node(&machine_id).await.map_err(failed("inspect a machine"))?;
        let name = node.description.and_then(|description| description.hostname).unwrap_or_default();
        Ok(Started {
            id,
            host: format!("{}-{}", self.name, spec.name),
            machine: Machine { id: machine_id, name },
        })
    }

    /// Runs a command in a container of the engine that this deployment talks to.
    pub fn exec(&self, container: &Started, command: Vec<String>) -> Result<Stream, Error> {
        let (docker, yes) = (&self.engine.docker, Some(true));
        let config = ExecConfig {
            attach_stdin: yes,
            attach_stdout: yes,
            attach_stderr: yes,
            cmd: Some(command),
            ..Default::default()
        };
        self.engine.runtime.block_on(async {
            let exec = docker
                .create_exec(&container.id, config)
                .await
                .map_err(failed("run a command in a container"))?;
            match docker.start_exec(&exec.id, None).await.map_err(failed("run a command in a container"))? {
                StartExecResults::Attached { output, input } => Ok(Stream::bridge(output, input)),
                StartExecResults::Detached => Err(Error("the engine did not attach to a command".into())),
            }
        })
    }
}

/// The container's id once the task runs, and why not if it never will.
fn running(task: &Task, waited: Duration) -> Result<Option<String>, String> {
    let status = task.status.clone().unwrap_or_default();
    let why = || status.err.clone().or(status.message.clone()).unwrap_or_else(|| "Swarm made no task".into());
    match status.state {
        Some(TaskState::RUNNING) => {
            Ok(status.container_status.as_ref().and_then(|container| container.container_id.clone()))
        }
        Some(TaskState::FAILED | TaskState::REJECTED | TaskState::COMPLETE | TaskState::SHUTDOWN) => {
            Err(why())
        }
        Some(TaskState::PENDING) if status.err.is_some() && waited > PLACEMENT_TIMEOUT => Err(why()),
        _ if waited > START_TIMEOUT => Err(why()),
        _ => Ok(None),
    }
}
