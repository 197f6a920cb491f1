//! Building an image from local files, with no need for a registry, and sending it to other engines.

use std::path::PathBuf;

use bytes::Bytes;
use docker_credential::DockerCredential;
use futures::TryStreamExt;
use testcontainers::bollard::auth::DockerCredentials;
use testcontainers::bollard::body_full;
use testcontainers::bollard::query_parameters::{
    BuildImageOptions, CreateImageOptions, ImportImageOptions, PushImageOptions, TagImageOptions,
};
use xxhash_rust::xxh3::xxh3_64;

use crate::endpoint::Environment;
use crate::error::failed;
use crate::{Engine, Error};

/// An image keeps the files that [`Engine::ensure_image`] added in this folder.
pub const FOLDER: &str = "/.tickline";
/// Docker Hub's login is stored under this address, however an image names the registry.
const DOCKER_HUB: &str = "https://index.docker.io/v1/";

/// Splits an image's name into its repository and its tag. If the name has no tag, or has a digest, the whole
/// name is the repository and the tag is empty.
pub(crate) fn split_tag(image: &str) -> (&str, &str) {
    match image.rsplit_once(':') {
        Some((repository, tag)) if !tag.contains('/') && !image.contains('@') => (repository, tag),
        Some(_) | None => (image, ""),
    }
}

/// The address under which Docker stores the login for an image's registry.
fn registry(image: &str) -> &str {
    let Some((first, _)) = image.split_once('/') else { return DOCKER_HUB };
    let is_host = first.contains(['.', ':']) || first == "localhost" || first.contains(char::is_uppercase);
    let is_hub = ["docker.io", "index.docker.io"].contains(&first);
    if is_host && !is_hub { first } else { DOCKER_HUB }
}

/// The credentials that `docker login` stored for an image's registry, if there are any.
pub(crate) fn credentials(image: &str) -> Option<DockerCredentials> {
    let serveraddress = registry(image);
    let mut config = Environment::from_process().config();
    // With a credential store, Docker ignores any passwords that are left in the file.
    if config["credsStore"].as_str().is_some_and(|store| !store.is_empty()) {
        config["auths"].take();
    }
    let credential =
        docker_credential::get_credential_from_reader(config.to_string().as_bytes(), serveraddress);
    let known = DockerCredentials { serveraddress: Some(serveraddress.into()), ..Default::default() };
    Some(match credential.ok()? {
        DockerCredential::IdentityToken(token) => DockerCredentials { identitytoken: Some(token), ..known },
        DockerCredential::UsernamePassword(name, password) => {
            DockerCredentials { username: Some(name), password: Some(password), ..known }
        }
    })
}

impl Engine {
    /// Builds an image that adds `files` to `base`, or to an empty image, and returns the new image's name.
    ///
    /// Each file is a name and a local path, and goes into [`FOLDER`] under that name. The tag is a hash of the
    /// base and the files, so the same image is built only once.
    pub fn ensure_image(&self, base: Option<&str>, files: &[(String, PathBuf)]) -> Result<String, Error> {
        self.runtime.block_on(async {
            let from = match base {
                Some(base) => self.image_id(base).await?,
                None => "scratch".into(),
            };
            let dockerfile =
                format!("FROM {from}\nCOPY --chown=0:0 files {FOLDER}\nLABEL tickline.image=1\n");
            let context = archive(&dockerfile, files)?;
            let image = format!("tickline-node:{:016x}", xxh3_64(&context));
            if self.docker.inspect_image(&image).await.is_err() {
                let options = BuildImageOptions {
                    t: Some(image.clone()),
                    rm: true,
                    forcerm: true,
                    ..Default::default()
                };
                let steps = self.docker.build_image(options, None, Some(body_full(context.into())));
                steps.try_collect::<Vec<_>>().await.map_err(failed("build the image"))?;
            }
            Ok(image)
        })
    }

    /// Returns an image's id, after pulling the image if the engine lacks it.
    async fn image_id(&self, image: &str) -> Result<String, Error> {
        let missing = || format!("find the image {image}, or pull it");
        if self.docker.inspect_image(image).await.is_err() {
            // With no tag, an engine would pull every tag of the repository.
            let tagged = if split_tag(image).1.is_empty() && !image.contains('@') {
                format!("{image}:latest")
            } else {
                image.into()
            };
            let options = CreateImageOptions { from_image: Some(tagged), ..Default::default() };
            let steps = self.docker.create_image(Some(options), None, credentials(image));
            steps.try_collect::<Vec<_>>().await.map_err(failed(missing()))?;
        }
        Ok(self.docker.inspect_image(image).await.map_err(failed(missing()))?.id.unwrap_or_default())
    }

    /// Copies an image from this engine to another, unless the other already has it.
    pub fn copy_image(&self, image: &str, to: &Self) -> Result<(), Error> {
        if to.runtime.block_on(to.docker.inspect_image(image)).is_ok() {
            return Ok(());
        }
        let chunks = self.runtime.block_on(self.docker.export_image(image).try_collect::<Vec<Bytes>>());
        let chunks = chunks.map_err(failed("save the image"))?;
        let body = body_full(chunks.concat().into());
        let steps = to.docker.import_image(ImportImageOptions::default(), body, None);
        let loaded = to.runtime.block_on(steps.try_collect::<Vec<_>>());
        loaded.map_err(failed(format!("load the image into {}", to.machine().name)))?;
        Ok(())
    }

    /// Pushes an image to a repository, and returns its name there.
    pub fn push_image(&self, image: &str, repository: &str) -> Result<String, Error> {
        let tag = split_tag(image).1;
        let doing = || format!("push the image to {repository}");
        let pushed = format!("{repository}:{tag}");
        self.runtime.block_on(async {
            let name = TagImageOptions { repo: Some(repository.into()), tag: Some(tag.into()) };
            self.docker.tag_image(image, Some(name)).await.map_err(failed(doing()))?;
            let options = PushImageOptions { tag: Some(tag.into()), ..Default::default() };
            let steps = self.docker.push_image(repository, Some(options), credentials(&pushed));
            steps.try_collect::<Vec<_>>().await.map_err(failed(doing()))
        })?;
        Ok(pushed)
    }
}

/// Packs the build context: a tar archive of the Dockerfile and the files.
fn archive(dockerfile: &str, files: &[(String, PathBuf)]) -> Result<Vec<u8>, Error> {
    let mut tar = tar::Builder::new(Vec::new());
    let mut add = |path: &str, bytes: &[u8]| {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        header.set_mode(0o755);
        tar.append_data(&mut header, path, bytes).map_err(failed("pack the image"))
    };
    add("Dockerfile", dockerfile.as_bytes())?;
    for (name, path) in files {
        let contents = std::fs::read(path).map_err(failed(format!("read {}", path.display())))?;
        add(&format!("files/{name}"), &contents)?;
    }
    tar.into_inner().map_err(failed("pack the image"))
}
