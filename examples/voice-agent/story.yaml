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

    # The model's other packets become signals of the stream run that is named like this run.
    - name: refunds
      type: signal
      needs: [llm]
      if: '{{ ne packet.type "" }}'
      with: { stream: refunds, type: "{{ packet.type }}" }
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
