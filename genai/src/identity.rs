//! Who is acting, as an operation passes it on to those inside it.

use std::sync::Arc;

use spanbus::Text;

use crate::Invocation;

/// A name and its id go together: an inner agent does not take the outer one's id.
struct Named {
    name: Option<Text>,
    id: Option<Text>,
}

impl Named {
    #[inline]
    fn fill(&self, name: &mut Option<Text>, id: &mut Option<Text>) {
        if name.is_none() && id.is_none() {
            name.clone_from(&self.name);
            id.clone_from(&self.id);
        }
    }
}

struct Parts {
    agent: Named,
    workflow: Named,
    conversation_id: Option<Text>,
}

/// Most operations add nothing to the identity around them, and share it.
#[derive(Clone, Default)]
pub(crate) struct Identity(Option<Arc<Parts>>);

impl Identity {
    /// Gives `invocation` the parts that it lacks, and returns the identity inside it.
    #[inline]
    pub(crate) fn pass_to(&self, invocation: &mut Invocation) -> Self {
        let Invocation { agent_name, agent_id, workflow_name, workflow_id, conversation_id, .. } =
            &*invocation;
        let own_parts = [agent_name, agent_id, workflow_name, workflow_id, conversation_id];
        let adds_nothing = own_parts.iter().all(|part| part.is_none());
        self.fill(invocation);
        if adds_nothing {
            return self.clone();
        }
        Self(Some(Arc::new(Parts {
            agent: Named { name: invocation.agent_name.clone(), id: invocation.agent_id.clone() },
            workflow: Named { name: invocation.workflow_name.clone(), id: invocation.workflow_id.clone() },
            conversation_id: invocation.conversation_id.clone(),
        })))
    }

    /// Gives `invocation` the parts that it lacks.
    pub(crate) fn fill(&self, invocation: &mut Invocation) {
        let Some(parts) = &self.0 else { return };
        parts.agent.fill(&mut invocation.agent_name, &mut invocation.agent_id);
        parts.workflow.fill(&mut invocation.workflow_name, &mut invocation.workflow_id);
        if invocation.conversation_id.is_none() {
            invocation.conversation_id.clone_from(&parts.conversation_id);
        }
    }
}
