# Needs: pip install snakemake-executor-plugin-slurm
executor: slurm
jobs: 100
latency-wait: 60  # seconds that a shared file system may take to show a job's output
keep-going: true  # one bad run does not stop the others
# default-resources:
#   slurm_account: my-account
#   slurm_partition: my-partition
