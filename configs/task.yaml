# yaml-language-server: $schema=schema.json
# Functional ANOVA of one subject's task runs, over the whole grey matter.
#
#   fcpca fanova FMRIPREP_DIR -c configs/task.yaml -o OUT

mesh:
  template: mni152

data:
  subject: "01"
  task: objects

fanova:
  bids: rawdata               # the raw BIDS folder, which holds the events
  strategy: simple            # the confounds that join the design
  contrasts:
    faces: face - house
    any: [face, house]        # several rows: has either an effect?
    equal: equal              # do all conditions have the same effect?
