# The closed loop on a Lab Streaming Layer amplifier, with its triggers as an LSL marker stream.
# It reads the one stream of type EEG, or the one named by --set amp.address=NAME. Set pairs to your contacts.
# It needs the extra "lsl" and a rate above 300 Hz.
extends: closed_loop.yaml
nodes:
  amp:
    type: amplifier_source
    device: lsl
  stim:
    send: lsl://neuroflow-triggers
