# yaml-language-server: $schema=schema.json
# A study on the cortical surface, after Sangalli (2021), section 9.
# It needs fMRIPrep's output with --output-spaces fsaverage5.
#
#   fcpca run FMRIPREP_DIR -c configs/cortex.yaml -o OUT

mesh:
  # For GIFTI files on fsLR 32k, use template: fsLR. For CIFTI, see grayordinates.yaml.
  template: fsaverage5

data:
  task: rest
  space: fsaverage5
  # Outside fMRIPrep, name the files of each side:
  #   bold: {left: "*/lh.rest.mgz", right: "*/rh.rest.mgz"}

denoise:
  strategy: scrubbing        # also censors frames with much motion
  high_pass: 0.008
  low_pass: 0.1              # in short runs, leave it out: the test against noise needs the freedom

seeds:
  isthmus:                   # copy the file from FreeSurfer's subjects/fsaverage5/label
    atlas: lh.aparc.annot
    hemisphere: left
    region: isthmuscingulate

fpca:
  components: 3
  smoothing: shared
