# The closed loop on the signal in a FieldTrip buffer. The buffer may start before or after it.
# BCI2000's buffer names no channels, so name them all, in order:
#   neuroflow run closed_loop_fieldtrip --set "amp.channels=[A1, A2, A3, A4]" --set "pairs=[[A2, A1]]"
extends: closed_loop.yaml
nodes:
  amp:
    type: amplifier_source
    device: fieldtrip
    address: 127.0.0.1:1972
