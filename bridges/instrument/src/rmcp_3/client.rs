//! A span for each request that a client makes.
//!
//! `rmcp` sends from a task of its own, which knows nothing of the caller. So [`Client`] stands in front
//! of the running service with the same methods, and opens each span on the caller's side.

use std::ops::{Deref, DerefMut};

use rmcp::model::{
    CallToolRequestParams, CallToolResult, DEFAULT_LIST_ALL_MAX_PAGES, GetPromptRequestParams,
    GetPromptResult, ListPromptsResult, ListResourcesResult, ListToolsResult, PaginatedRequestParams, Prompt,
    ReadResourceRequestParams, ReadResourceResult, RequestParamsMeta, Resource, Tool,
};
use rmcp::service::{ClientInitializeError, RunningService};
use rmcp::transport::IntoTransport;
use rmcp::{ClientHandler, RoleClient, ServiceError};
use spanbus::{Context, ErrorInfo, Span, SpanKind};
use spanbus_genai::internal::layers::tool_around;

use super::conventions::{self, CALL_TOOL, GET_PROMPT, READ_RESOURCE, Subject};
use super::transport::{PendingRequests, Watched};

/// What `handler.serve(transport)` does, with a traced client as its result.
///
/// # Errors
/// If the handshake fails.
pub async fn connect<S, T, E, A>(handler: S, transport: T) -> Result<Client<S>, ClientInitializeError>
where
    S: ClientHandler,
    T: IntoTransport<RoleClient, E, A>,
    E: std::error::Error + Send + Sync + 'static,
{
    let waiting = PendingRequests::default();
    let span = Client::<S>::open("initialize", Subject::Nothing);
    let transport = Watched {
        inner: transport.into_transport(),
        waiting: waiting.clone(),
        handshake: Some(span.context().clone()),
    };
    let connected = rmcp::serve_client(handler, transport).await;
    if let Err(error) = &connected {
        span.context().record_error(ErrorInfo::of_error(error));
    }
    span.finish();
    Ok(Client { running: connected?, waiting })
}

/// A running client whose tools, prompts and resources are traced. It dereferences to `rmcp`'s own for all else.
pub struct Client<S: ClientHandler> {
    running: RunningService<RoleClient, S>,
    waiting: PendingRequests,
}

impl<S: ClientHandler> Client<S> {
    /// `rmcp`'s own, for the methods that take it by value, such as `cancel`.
    pub fn into_inner(self) -> RunningService<RoleClient, S> {
        self.running
    }

    /// `call_tool`, traced. Inside an open tool call of the same name, it adds to that span.
    ///
    /// # Errors
    /// Those of `rmcp`'s method of that name.
    pub async fn call_tool(&self, call: CallToolRequestParams) -> Result<CallToolResult, ServiceError> {
        if let Some(tool) = tool_around(&Context::current()).filter(|tool| is_for(tool, &call.name)) {
            tool.record(conventions::fields(CALL_TOOL, Subject::Tool(&call)));
            return self.call_tool_in(&tool, call).await;
        }
        let span = Self::open(CALL_TOOL, Subject::Tool(&call));
        let result = self.call_tool_in(span.context(), call).await;
        conclude(span, result)
    }

    async fn call_tool_in(
        &self,
        span: &Context,
        call: CallToolRequestParams,
    ) -> Result<CallToolResult, ServiceError> {
        let result = self.send_in(span, call, |call| self.running.call_tool(call)).await?;
        conventions::record_tool_result(span, &result);
        Ok(result)
    }

    /// `get_prompt`, traced.
    ///
    /// # Errors
    /// Those of `rmcp`'s method of that name.
    pub async fn get_prompt(&self, get: GetPromptRequestParams) -> Result<GetPromptResult, ServiceError> {
        let span = Self::open(GET_PROMPT, Subject::Prompt(&get.name));
        self.send(span, get, |get| self.running.get_prompt(get)).await
    }

    /// `read_resource`, traced.
    ///
    /// # Errors
    /// Those of `rmcp`'s method of that name.
    pub async fn read_resource(
        &self,
        read: ReadResourceRequestParams,
    ) -> Result<ReadResourceResult, ServiceError> {
        let span = Self::open(READ_RESOURCE, Subject::Resource(&read.uri));
        self.send(span, read, |read| self.running.read_resource(read)).await
    }

    /// `list_tools`, traced.
    ///
    /// # Errors
    /// Those of `rmcp`'s method of that name.
    pub async fn list_tools(
        &self,
        page: Option<PaginatedRequestParams>,
    ) -> Result<ListToolsResult, ServiceError> {
        let span = Self::open("tools/list", Subject::Nothing);
        self.send(span, page.unwrap_or_default(), |page| self.running.list_tools(Some(page))).await
    }

    /// `list_prompts`, traced.
    ///
    /// # Errors
    /// Those of `rmcp`'s method of that name.
    pub async fn list_prompts(
        &self,
        page: Option<PaginatedRequestParams>,
    ) -> Result<ListPromptsResult, ServiceError> {
        let span = Self::open("prompts/list", Subject::Nothing);
        self.send(span, page.unwrap_or_default(), |page| self.running.list_prompts(Some(page))).await
    }

    /// `list_resources`, traced.
    ///
    /// # Errors
    /// Those of `rmcp`'s method of that name.
    pub async fn list_resources(
        &self,
        page: Option<PaginatedRequestParams>,
    ) -> Result<ListResourcesResult, ServiceError> {
        let span = Self::open("resources/list", Subject::Nothing);
        self.send(span, page.unwrap_or_default(), |page| self.running.list_resources(Some(page))).await
    }

    /// `list_all_tools`, with a span for each page.
    ///
    /// # Errors
    /// Those of `rmcp`'s method of that name.
    pub async fn list_all_tools(&self) -> Result<Vec<Tool>, ServiceError> {
        all_pages(|page| self.list_tools(page), |page| (page.tools, page.next_cursor)).await
    }

    /// `list_all_prompts`, with a span for each page.
    ///
    /// # Errors
    /// Those of `rmcp`'s method of that name.
    pub async fn list_all_prompts(&self) -> Result<Vec<Prompt>, ServiceError> {
        all_pages(|page| self.list_prompts(page), |page| (page.prompts, page.next_cursor)).await
    }

    /// `list_all_resources`, with a span for each page.
    ///
    /// # Errors
    /// Those of `rmcp`'s method of that name.
    pub async fn list_all_resources(&self) -> Result<Vec<Resource>, ServiceError> {
        all_pages(|page| self.list_resources(page), |page| (page.resources, page.next_cursor)).await
    }

    fn open(method: &str, subject: Subject<'_>) -> Span {
        conventions::operation(method, subject, SpanKind::Client, Context::current()).start()
    }

    async fn send<P: RequestParamsMeta, T, F>(
        &self,
        span: Span,
        parameters: P,
        send: impl FnOnce(P) -> F,
    ) -> Result<T, ServiceError>
    where
        F: Future<Output = Result<T, ServiceError>>,
    {
        let result = self.send_in(span.context(), parameters, send).await;
        conclude(span, result)
    }

    async fn send_in<P: RequestParamsMeta, F: Future>(
        &self,
        span: &Context,
        mut parameters: P,
        send: impl FnOnce(P) -> F,
    ) -> F::Output {
        let Some(traceparent) = span.traceparent() else { return send(parameters).await };
        conventions::pass_on(span, parameters.meta_mut().get_or_insert_default());
        let _listed = self.waiting.list(traceparent, span.clone());
        send(parameters).await
    }
}

/// `rmcp`'s own paging would send each request without the trace. This stops at the same limit.
async fn all_pages<Page, Item, F: Future<Output = Result<Page, ServiceError>>>(
    list: impl Fn(Option<PaginatedRequestParams>) -> F,
    items_and_cursor: impl Fn(Page) -> (Vec<Item>, Option<String>),
) -> Result<Vec<Item>, ServiceError> {
    let (mut all, mut cursor) = (Vec::new(), None);
    for _ in 0..DEFAULT_LIST_ALL_MAX_PAGES {
        let page = list(Some(PaginatedRequestParams::default().with_cursor(cursor))).await?;
        let (items, next) = items_and_cursor(page);
        all.extend(items);
        if next.is_none() {
            return Ok(all);
        }
        cursor = next;
    }
    Err(ServiceError::ListPaginationExceeded { max_pages: DEFAULT_LIST_ALL_MAX_PAGES })
}

/// A tool of another name may call several of the server's, which are then its children.
fn is_for(tool: &Context, name: &str) -> bool {
    let own = spanbus::internal::span::span_field(tool, &spanbus_genai::keys::TOOL_NAME);
    own.is_some_and(|own| own.as_str() == Some(name))
}

fn conclude<T>(span: Span, result: Result<T, ServiceError>) -> Result<T, ServiceError> {
    match &result {
        Ok(_) => {}
        Err(ServiceError::McpError(error)) => conventions::record_refusal(span.context(), error),
        Err(other) => span.context().record_error(ErrorInfo::of_error(other)),
    }
    span.finish();
    result
}

impl<S: ClientHandler> Deref for Client<S> {
    type Target = RunningService<RoleClient, S>;

    fn deref(&self) -> &Self::Target {
        &self.running
    }
}

impl<S: ClientHandler> DerefMut for Client<S> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.running
    }
}

impl<S: ClientHandler> std::fmt::Debug for Client<S> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}
