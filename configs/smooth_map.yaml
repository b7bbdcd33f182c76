# yaml-language-server: $schema=schema.json
# Smooth one map in MNI space within the grey matter. This mesh joins the banks of most sulci;
# with mesh.template: fsLR, smoothing follows the cortical sheet instead.
#
#   fcpca smooth MAP_DIR -c configs/smooth_map.yaml -o OUT

mesh:
  template: mni152

data:
  maps: con_0001.nii

smooth:
  smoothing: 20 mm   # like a Gaussian of this FWHM. gcv suits white noise only
