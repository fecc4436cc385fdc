# Every key of format 1, but for `certificate`, which needs a file.
service: { name: support-agent, version: 1.4.0, environment: production }
backends:
  - { type: console, stream: stderr, color: false }
  - { type: json, path: "${DIR}/events.jsonl" }
  - type: otlp
    endpoint: "http://${AT}"
    protocol: http/json
    headers: { x-team: "${TEAM:-support}" }
    compression: gzip
    timeout: 5s
  - { type: phoenix, endpoint: "http://${AT}", project: support, headers: { x-team: a }, timeout: 5s }
  - { type: mlflow, endpoint: "http://${AT}", experiment_id: "0", headers: { x-team: a }, timeout: 5s }
  - { type: sentry, dsn: "http://key@${AT}/1", release: r1, environment: staging, sample_rate: 1.0, timeout: 5s }
privacy: { capture_content: false, content_place: events, error_messages: true }
custom_attributes: { namespace: custom }
sampling: { ratio: 1.0, tail: { ratio: 1.0, slow: 2s } }
validation: { mode: permissive, fail_on_warnings: false }
test_mode: false
shutdown_timeout: 60s
emitters:
  use: span
  span: append:openinference
  metrics: "replace:"
  content_events: append:content_events
  evaluation: replace-same-name:evaluation_events
  legacy_evaluation_event: false
evaluations:
  evaluators: Judge(LLMInvocation(bias,toxicity(threshold=0.7))),Length(LLMInvocation)
  aggregation: true
  interval: 5s
  sample_rate: 1.0
  timeout: 30s
  concurrency: 2
  queue: 100
  judge: { endpoint: "http://${AT}/v1", model: judge-1, api_key: none }
