lifecycle_hooks:
  - name: farewell
    on: [pre-stop]
    action: { type: signal, stream: audit, signal: stopped }
