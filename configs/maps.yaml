# yaml-language-server: $schema=schema.json
# Ready-made maps in MNI space, such as one SPM contrast per subject. They go straight to the fit.
#
#   fcpca run MAPS_DIR -c configs/maps.yaml -o OUT

mesh:
  template: mni152

data:
  maps: "sub-*/con_0001.nii"   # NaN and zero voxels count as missing

fpca:
  components: 3
  smoothing: shared
