nodes:
  amp: {type: amplifier_source, channels: 3, rate: 320, duration: 20, speed: max}
  file: {type: file_source, path: given by the suite}
  signal: {type: file_sink, input: file, path: signal.npz}
  events: {type: file_sink, input: amp.events, path: events.tsv}
