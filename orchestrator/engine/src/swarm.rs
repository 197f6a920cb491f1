//! A deployment as Swarm services. Swarm places them, and its overlay network joins them.

use std::time::{Duration, Instant};

use base64::Engine as _;
use serde_json::json;
use testcontainers::bollard::exec::StartExecResults;
use testcontainers::bollard::models::{ExecConfig, SecretSpec, ServiceSpec, Task, TaskState};
use testcontainers::bollard::query_parameters::ListTasksOptions;

use crate::error::failed;
use crate::{Deployment, Engine, Error, Machine, Spec, Started, Stream, image, labels};

/// Every service finds the deployment's secret in this file.
pub const SECRET_FILE: &str = "/run/secrets/tickline";
/// Services have this long to start, which is enough to pull an image.
const START_TIMEOUT: Duration = Duration::from_secs(180);
/// If Swarm has found no suitable machine for a task after this long, it never will.
const PLACEMENT_TIMEOUT: Duration = Duration::from_secs(5);

impl<'a> Deployment<'a> {
    /// Removes what dead runs left, and makes an internal overlay network in the Swarm of `manager`. Every service
    /// will run `image`, and can read `secret` from [`SECRET_FILE`].
    pub fn on_swarm(manager: &'a Engine, image: &str, secret: &[u8]) -> Result<Self, Error> {
        let mut deployment = Self::with_network(manager, image, true)?;
        let spec = SecretSpec {
            name: Some(deployment.name.clone()),
            labels: Some(labels::for_run(&deployment.name)),
            data: Some(base64::engine::general_purpose::STANDARD.encode(secret)),
            ..Default::default()
        };
        let created = manager.runtime.block_on(manager.docker.create_secret(spec));
        deployment.secret = Some(created.map_err(failed("store a secret"))?.id);
        Ok(deployment)
    }

    /// Starts a service of one task for each spec, and waits until all of them run. The wait ends in an error if
    /// `is_interrupted` returns true.
    pub fn start_services(
        &self,
        specs: &[Spec],
        is_interrupted: &dyn Fn() -> bool,
    ) -> Result<Vec<Started>, Error> {
        self.engine.runtime.block_on(async {
            let mut service_ids = Vec::new();
            for spec in specs {
                service_ids.push(self.create_service(spec).await?);
            }
            let began = Instant::now();
            let mut started = Vec::new();
            for (spec, service_id) in specs.iter().zip(&service_ids) {
                started.push(self.wait_for_task(spec, service_id, began, is_interrupted).await?);
            }
            Ok(started)
        })
    }

    /// Returns the new service's id.
    async fn create_service(&self, spec: &Spec) -> Result<Option<String>, Error> {
        let doing = format!("create the service of {}", spec.name);
        let service = self.service(spec).map_err(failed(&doing))?;
        let credentials = image::credentials(&self.image);
        let created =
            self.engine.docker.create_service(service, credentials).await.map_err(failed(&doing))?;
        Ok(created.id)
    }

    /// Waits until a service's task runs. The timeouts count from `began`.
    async fn wait_for_task(
        &self,
        spec: &Spec,
        service_id: &Option<String>,
        began: Instant,
        is_interrupted: &dyn Fn() -> bool,
    ) -> Result<Started, Error> {
        loop {
            let options = ListTasksOptions { filters: labels::run_filter(&self.name) };
            let tasks =
                self.engine.docker.list_tasks(Some(options)).await.map_err(failed("list the tasks"))?;
            let task = tasks.into_iter().find(|task| task.service_id == *service_id).unwrap_or_default();
            let container_id = running_container(&task, began.elapsed())
                .map_err(|why| Error(format!("the task of {} did not start: {why}", spec.name)))?;
            if let Some(id) = container_id {
                return self.describe(spec, id, task).await;
            }
            if is_interrupted() {
                return Err(Error("it was interrupted".into()));
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }

    /// Describes a service to Swarm. It is written as JSON, which is shorter than the API's nested types.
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
                    "Image": self.image,
                    "Command": spec.command,
                    "Hostname": spec.name,
                    "User": "0",
                    "Labels": labels,
                    "StopGracePeriod": 0,
                    "HealthCheck": { "Test": ["NONE"] },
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
        let docker = &self.engine.docker;
        let doing = "run a command in a container";
        let config = ExecConfig {
            attach_stdin: Some(true),
            attach_stdout: Some(true),
            attach_stderr: Some(true),
            cmd: Some(command),
            ..Default::default()
        };
        self.engine.runtime.block_on(async {
            let exec = docker.create_exec(&container.id, config).await.map_err(failed(doing))?;
            match docker.start_exec(&exec.id, None).await.map_err(failed(doing))? {
                StartExecResults::Attached { output, input } => Ok(Stream::bridge(output, input)),
                StartExecResults::Detached => Err(Error("the engine did not attach to a command".into())),
            }
        })
    }
}

/// Returns the id of a task's container if the task runs, `None` if it may yet start, or the reason why it never will.
fn running_container(task: &Task, waited: Duration) -> Result<Option<String>, String> {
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
        Some(_) | None if waited > START_TIMEOUT => Err(why()),
        Some(_) | None => Ok(None),
    }
}
