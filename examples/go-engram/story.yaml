apiVersion: bubustack.io/v1alpha1
kind: Story
metadata:
  name: reading
spec:
  pattern: realtime
  transports:
    - name: text
      transportRef: reliable
  steps:
    - name: author
      ref: { name: any-source }
    - name: reader
      needs: [author]
      ref: { name: go-reader }
      with: { wordMs: 50 }
    - name: display
      needs: [reader]
      ref: { name: any-sink }
---
apiVersion: transport.bubustack.io/v1alpha1
kind: Transport
metadata:
  name: reliable
spec:
  provider: weir
  driver: grpc
  supportedBinary: [application/json]
  streaming:
    delivery: { semantics: at_least_once }
