# yaml-language-server: $schema=schema.json
# The study of Arnone et al. (2023), section 4: one person's resting-state sessions (MyConnectome,
# OpenNeuro ds000031), seeded in the left superior frontal gyrus.
#
#   fcpca run FMRIPREP_DIR -c configs/myconnectome.yaml -o OUT

mesh:
  # The paper meshes the subject's grey matter with Brain2Mesh: 45,677 nodes. The template at this
  # spacing has about as many, and needs no MATLAB. To use a Brain2Mesh file instead:
  #   file: brain2mesh.mat
  #   label: 4               # grey matter
  #   reference: c1T1.nii    # the segmentation that was meshed, in the same space as the runs
  template: mni152
  spacing: 3.3

data:
  subject: "01"
  task: rest
  space: MNI152NLin2009cAsym

denoise:                     # the paper does not give its settings; these are fcpca's defaults
  strategy: simple
  detrend: true
  high_pass: 0.008

seeds:
  lsfg:                      # put the AAL atlas beside this file; MRIcron's templates include it
    atlas: aal.nii.gz
    labels: aal.nii.txt
    region: Frontal_Sup_L

fpca:
  components: 3
  smoothing: shared          # one λ for all components. gcv assumes white noise, and undersmooths
