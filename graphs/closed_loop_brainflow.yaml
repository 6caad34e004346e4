# The closed loop on a BrainFlow board, here the synthetic one. It needs the extra "brainflow".
# At 250 Hz the band has to end below 125 Hz. For a real board, set pairs and, for instance,
# --set "amp.options={board: cyton, connection: {serial_port: COM3}}"
extends: closed_loop.yaml
vars:
  pairs: [[C3, Cz]]
nodes:
  amp:
    type: amplifier_source
    device: brainflow
    options: {board: synthetic}
  power:
    band: [70, 115]
    step: 0.032
