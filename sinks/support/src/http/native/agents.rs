//! The open connections, of which the one that was used last is used next.
//!
//! `ureq`'s own pool goes round all of its connections, and looks through them twice for each request. After one
//! burst, every request would find its buffers cold, here and at the receiver, and no connection would ever expire. So
//! each request borrows an agent of its own from a stack. The agents share their TLS set-up and their addresses.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use ureq::config::Config;
use ureq::unversioned::transport::{ConnectionDetails, Connector, DefaultConnector, Transport};
use ureq::{Agent, Error};

use super::one_write::OneWrite;
use super::resolver::Remembering;
use crate::lock;

/// The most that are kept between requests.
const MAX_IDLE_AGENTS: usize = 128;

pub(super) struct Agents {
    config: Config,
    connector: SharedConnector,
    resolver: Remembering,
    /// Oldest first.
    idle: Mutex<VecDeque<Idle>>,
}

struct Idle {
    agent: Agent,
    since: Instant,
}

#[derive(Clone, Debug)]
struct SharedConnector(Arc<DefaultConnector>);

impl Connector for SharedConnector {
    type Out = Box<dyn Transport>;

    fn connect(
        &self,
        details: &ConnectionDetails<'_>,
        chained: Option<()>,
    ) -> Result<Option<Self::Out>, Error> {
        self.0.connect(details, chained)
    }
}

impl Agents {
    pub(super) fn new(config: Config) -> Self {
        let connector = SharedConnector(Arc::new(DefaultConnector::new()));
        Self { config, connector, resolver: Remembering::default(), idle: Mutex::default() }
    }

    /// Lends `request` an agent that no one else is using.
    pub(super) fn lend<R>(&self, request: impl FnOnce(&Agent) -> R) -> R {
        let newest = lock(&self.idle).pop_back();
        let agent = newest.map_or_else(|| self.make(), |idle| idle.agent);
        let result = request(&agent);
        self.put_back(agent, Instant::now());
        result
    }

    fn make(&self) -> Agent {
        Agent::with_parts(self.config.clone(), self.connector.clone().chain(OneWrite), self.resolver.clone())
    }

    fn put_back(&self, agent: Agent, now: Instant) {
        let mut idle = lock(&self.idle);
        idle.push_back(Idle { agent, since: now });
        while let Some(oldest) = idle.front()
            && (idle.len() > MAX_IDLE_AGENTS || now - oldest.since > self.config.max_idle_age())
        {
            idle.pop_front();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each agent has its own copy of the settings.
    fn identity(agent: &Agent) -> *const Config {
        agent.config()
    }

    #[test]
    fn after_a_burst_one_agent_does_the_work_and_the_others_expire() {
        let agents = Agents::new(Config::default());
        let (outer, inner) = agents.lend(|agent| (identity(agent), agents.lend(identity)));
        assert_ne!(outer, inner);
        assert_eq!([agents.lend(identity), agents.lend(identity)], [outer; 2]);
        assert_eq!(lock(&agents.idle).len(), 2);

        agents.put_back(agents.make(), Instant::now() + 2 * agents.config.max_idle_age());
        assert_eq!(lock(&agents.idle).len(), 1);
    }
}
