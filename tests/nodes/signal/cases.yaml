nodes:
  amp: {type: amplifier_source, channels: [A1, A2, A3, A4, ECG], rate: 200, duration: 12, speed: max}
  bipolar: {type: bipolar_montage, input: amp}
  select: {type: select, input: amp, channels: [A3, A1]}
  average: {type: rereference, input: amp}
  causal: {type: filter, input: amp, highpass: 1, lowpass: 40, notch: 50}
  linear: {type: filter, input: amp, highpass: 5, lowpass: 40, phase: linear}
  resample: {type: resample, input: amp, rate: 128}
  merge: {type: merge, input: [causal, linear]}
