# The closed loop on a recording, as fast as it can be read. Name the file, and the pair to watch:
#   neuroflow run closed_loop_file --set recording=patient.edf --set "pairs=[[A2, A1]]"
# Without pairs it watches all neighbouring contacts, which suits a survey but not a trigger.
# Nothing is decided in the first 20 s. For a short file, shorten that: --set detect.history=5
extends: closed_loop.yaml
vars:
  recording: null
  pairs: auto
nodes:
  amp:
    type: file_source
    path: "${recording}"
