# bids-eegfmri BIDS_DIR OUTPUT_DIR participant --use-plugin singularity/slurm-plugin.yml
# Each step becomes a job that asks for its own memory, and for --omp-nthreads cores.
plugin: SLURM
plugin_args:
  # Add your partition and account. A --mem here replaces every step's own.
  sbatch_args: --time=02:00:00
  # Queued or running at once.
  max_jobs: 100
