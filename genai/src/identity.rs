//! Who is acting, as an operation passes it on to those inside it.

use spanbus::Text;

use crate::Invocation;

/// A name and its id go together: an inner agent does not take the outer one's id.
struct Named {
    name: Option<Text>,
    id: Option<Text>,
}

impl Named {
    fn fill(&self, name: &mut Option<Text>, id: &mut Option<Text>) {
        if name.is_none() && id.is_none() {
            name.clone_from(&self.name);
            id.clone_from(&self.id);
        }
    }
}

pub(crate) struct Identity {
    agent: Named,
    workflow: Named,
    conversation_id: Option<Text>,
}

impl Identity {
    #[inline(always)]
    pub(crate) fn of(invocation: &Invocation) -> Self {
        Self {
            agent: Named { name: invocation.agent_name.clone(), id: invocation.agent_id.clone() },
            workflow: Named { name: invocation.workflow_name.clone(), id: invocation.workflow_id.clone() },
            conversation_id: invocation.conversation_id.clone(),
        }
    }

    /// Gives `invocation` the parts that it lacks.
    pub(crate) fn fill(&self, invocation: &mut Invocation) {
        self.agent.fill(&mut invocation.agent_name, &mut invocation.agent_id);
        self.workflow.fill(&mut invocation.workflow_name, &mut invocation.workflow_id);
        if invocation.conversation_id.is_none() {
            invocation.conversation_id.clone_from(&self.conversation_id);
        }
    }
}
