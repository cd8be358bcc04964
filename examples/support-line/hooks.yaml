apiVersion: weir.dev/v1alpha1
kind: Stream
metadata:
  name: support-calls
spec:
  env:
    # line.ts replaces this line with the address of its own receiver.
    RECEIVER_URL: https://receiver.invalid/summaries
  lifecycle_hooks:
    - name: post-summary
      on: [stream.completed]
      action:
        type: webhook
        url: "${RECEIVER_URL}"
        body: '{"run": "${RUN_ID}", "results": ${RESULTS}}'
      on_error: retry
