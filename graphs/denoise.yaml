# Remove sensor noise from EEG by rebuilding it from a few time-frequency atoms.
# It chooses its two weights on the first 10 s, which come out late. `filtered` is its input and `clean` its output.
# It runs on 15 s of simulated signal, as fast as it can. Other ways to run it:
#   live, until Ctrl-C:  --set amp.speed=1 --set amp.duration=null
#   on a file:           --set recording=patient.edf
#   with its positions:  --set recording=patient.edf --set clean.positions=electrodes.tsv
#   with 60 Hz mains:    --set mains=60
#   with an earlier fit: --set clean.model=sparse.npz
extends: clean_base.yaml
nodes:
  amp:
    duration: 15
  clean:
    type: sparse_denoiser
    calibration: 10
    save_model: sparse.npz
if_set:
  recording:
    amp:
      type: file_source
      path: "${recording}"
