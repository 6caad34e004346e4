nodes:
  amp: {type: amplifier_source, signal: p300, channels: [Cz, Pz, Oz], rate: 50, duration: 40, speed: max, seed: 1}
  trials: {type: epochs, input: {input: amp, events: amp.events}, labels: [target, nontarget], window: [0, 0.7], baseline: [-0.1, 0], reject: 120}
  before: {type: epochs, input: {input: amp, events: amp.events}, labels: blink, window: [-0.5, -0.1]}
  scores: {type: classifier, input: trials, calibration: 22, save_model: classifier.npz}
  save: {type: file_sink, input: trials, path: trials.npz}
