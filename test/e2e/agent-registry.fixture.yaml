# Every kind of hook that a cloud registry needs, in Scion's format.
harness: claude
image: example/agent:1
default_harness_config: plain
env:
  PARENT: teams/blue/regions/north
secrets:
  - key: CHAT_URL
    description: Where the end of a session is announced
lifecycle_hooks:
  - name: enrol
    on: [post-start]
    action:
      type: http
      method: POST
      url: "${RECEIVER}/${PARENT}/entries"
      headers:
        Content-Type: application/json
      body: |
        {"id": "${AGENT_SLUG}", "entry": {"title": "${AGENT_NAME}", "harness": "${HARNESS_NAME}", "image": "${IMAGE}",
         "uri": "agent://${GROVE_NAME}/${TEMPLATE_NAME}", "instance": "${AGENT_ID}/${CONTAINER_ID}"}}
      auth: gcp-default
    on_error: retry
    timeout: 15s
    blocking: true
  - name: refresh
    on: [activity-change]
    action:
      type: http
      method: PATCH
      url: "${RECEIVER}/${PARENT}/entries/${AGENT_SLUG}"
      body: '{"activity": "${ACTIVITY}", "phase": "${PHASE}", "at": "${TIMESTAMP}"}'
      auth: gcp-default
    timeout: 5s
    debounce: 60s
  - name: withdraw
    on: [pre-stop]
    action:
      type: http
      method: DELETE
      url: "${RECEIVER}/${PARENT}/entries/${AGENT_SLUG}"
      auth: gcp-default
    on_error: log
    blocking: true
  - name: announce
    on: [session-end]
    action:
      type: webhook
      url: "${CHAT_URL}"
      body: '{"text": "${AGENT_NAME} left with ${EXIT_CODE}"}'
  - name: revoke
    on: [pre-stop]
    action:
      type: script
      command: ["sh", "-c", "echo revoked $ACCOUNT"]
      env:
        ACCOUNT: "${PARENT}"
    timeout: 30s
    blocking: true
