apiVersion: bubustack.io/v1alpha1
kind: Story
metadata:
  name: support-line
spec:
  pattern: realtime
  transports:
    - name: voice
      transportRef: support-line-audio
      streaming:
        # No frame is lost or doubled, even if a service or the broker dies in mid-call.
        delivery:
          semantics: at_least_once
          replay:
            mode: durable
  steps:
    # A recording or a web page. Its one connection carries both directions of the call.
    - name: caller
      ref:
        name: caller
      transport: voice
      repliesFrom: [greeter, echo]

    - name: greeter
      ref:
        name: greeter
      needs: [caller]
      transport: voice
      if: '{{ eq packet.type "storyrun.ready" }}'
      with:
        greeting: Thanks for calling. How can we help?

    - name: vad
      ref:
        name: voice-activity
      needs: [caller]
      transport: voice
      with:
        threshold: "{{ inputs.threshold }}"

    - name: echo
      ref:
        name: echo
      needs: [vad]
      transport: voice
      if: '{{ eq packet.type "utterance" }}'

    # These two turn packets into signals of the stream run that is named like this Story run.
    - name: utterance
      type: signal
      needs: [vad]
      transport: voice
      if: '{{ eq packet.type "utterance" }}'
      with:
        stream: support-calls
        type: call.utterance

    - name: hangup
      type: signal
      needs: [vad]
      transport: voice
      if: '{{ eq packet.type "hangup" }}'
      with:
        stream: support-calls
        type: call.ended
---
apiVersion: transport.bubustack.io/v1alpha1
kind: Transport
metadata:
  name: support-line-audio
spec:
  provider: weir
  driver: grpc
  supportedAudio:
    - name: pcm16
  supportedBinary:
    - application/json
