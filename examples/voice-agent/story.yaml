apiVersion: bubustack.io/v1alpha1
kind: Story
metadata:
  name: voice-agent
spec:
  pattern: realtime
  transports:
    - name: voice
      transportRef: voice-agent-audio
      streaming:
        # When a worker dies, the next one gets the packets that it had not finished.
        delivery: { semantics: at_least_once }
  steps:
    # No worker serves this step. A phone bridge, a page or call.ts connects to it.
    - { name: caller, ref: { name: caller }, repliesFrom: [tts] }
    - { name: vad, ref: { name: vad }, needs: [caller] }
    - { name: stt, ref: { name: stt }, needs: [vad] }
    - { name: llm, ref: { name: llm }, needs: [stt] }
    - { name: tts, ref: { name: tts }, needs: [llm], if: '{{ ne packet.text "" }}' }

    # A tool call becomes a signal to the stream run that is named like this run.
    - name: ask
      type: signal
      needs: [llm]
      if: '{{ eq packet.type "refund" }}'
      with: { stream: refunds, type: refund.requested }
  lifecycle_hooks:
    - name: close-refunds
      on: [storyrun.finished]
      action: { type: signal, stream: refunds, signal: call.ended }
      on_error: retry
---
apiVersion: transport.bubustack.io/v1alpha1
kind: Transport
metadata:
  name: voice-agent-audio
spec:
  provider: weir
  driver: grpc
  supportedAudio:
    - name: pcm16
