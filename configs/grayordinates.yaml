# yaml-language-server: $schema=schema.json
# The cortex, the subcortex and the cerebellum in one fit.
# It needs fMRIPrep's output with --cifti-output 91k.
#
#   fcpca run FMRIPREP_DIR -c configs/grayordinates.yaml -o OUT

mesh:
  template: grayordinates

data:
  task: rest

seeds:
  pcc: {center: [0, -52, 26], radius: 8}
  thalamus: {structure: thalamus_left}

fpca:
  components: 3
  smoothing: shared
