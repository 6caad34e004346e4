nodes:
  amp: {type: amplifier_source, signal: scalp, channels: [Fz, C3, Cz, Pz, ECG], rate: 64, duration: 3, speed: max}
  high: {type: filter, input: amp, highpass: 1}
  auto: {type: sparse_denoiser, input: high, calibration: 0.25, window: 0.25, mu: 0.1, tolerance: 0.03, overlap: 0.25}
  fixed: {type: sparse_denoiser, input: high, sparsity: l1, spatial: difference, lam: 20, mu: 0.1, overlap: 0, tolerance: 0.03}
