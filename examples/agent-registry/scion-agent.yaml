name: reviewer
max_duration: 10m

env:
  REGISTRY_URL: "" # Empty: taken from the environment.

lifecycle_hooks:
  - name: register
    on: [post-start]
    action:
      type: http
      method: POST
      url: ${REGISTRY_URL}/agents
      body: '{"name": "${AGENT_NAME}", "activity": "${ACTIVITY}"}'
    blocking: true
    on_error: retry

  - name: update
    on: [activity-change]
    action:
      type: http
      method: PATCH
      url: ${REGISTRY_URL}/agents/${HOOK_register_RESPONSE.id}
      body: '{"activity": "${ACTIVITY}"}'
    debounce: 500ms

  - name: deregister
    on: [pre-stop]
    action:
      type: http
      method: DELETE
      url: ${REGISTRY_URL}/agents/${HOOK_register_RESPONSE.id}?reason=${STOP_REASON}
    blocking: true
    on_error: retry
