# Nothing here may run out by the clock: the Story has no timeout, and its joins wait for ever.
apiVersion: transport.bubustack.io/v1alpha1
kind: Transport
metadata: { name: durable }
spec:
  provider: weir
  driver: grpc
  supportedBinary: [application/json]
  streaming:
    delivery: { replay: { mode: durable } }
    fanIn: { timeoutSeconds: 0 }
---
apiVersion: bubustack.io/v1alpha1
kind: Story
metadata: { name: call }
spec:
  pattern: realtime
  transports: [{ name: main, transportRef: durable }]
  steps:
    - { name: left, ref: { name: engram }, if: "false" }
    - { name: right, ref: { name: engram }, if: "false" }
    - name: join
      ref: { name: engram }
      needs: [left, right]
      runtime: { left: "{{ steps.left.n }}", right: "{{ steps.right.n }}" }
---
apiVersion: weir.dev/v1alpha1
kind: Stream
metadata: { name: orders }
spec:
  lifecycle_hooks:
    - name: audit
      on: [stream.completed]
      action: { type: signal, stream: audit, signal: completed }
