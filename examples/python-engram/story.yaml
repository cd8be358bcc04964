apiVersion: bubustack.io/v1alpha1
kind: Story
metadata:
  name: metering
spec:
  pattern: realtime
  transports:
    - name: audio
      transportRef: reliable
  steps:
    - name: microphone
      ref: { name: any-source }
    - name: meter
      needs: [microphone]
      ref: { name: python-meter }
    - name: display
      needs: [meter]
      ref: { name: any-sink }
---
apiVersion: transport.bubustack.io/v1alpha1
kind: Transport
metadata:
  name: reliable
spec:
  provider: weir
  driver: grpc
  supportedAudio:
    - { name: pcm16 }
  streaming:
    delivery: { semantics: at_least_once }
