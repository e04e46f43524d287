"""`python -m strategy.cli.worker`: the process that a batch starts for its jobs."""

from strategy.report.folder import render_result_files
from strategy.studies.batch.worker import serve

if __name__ == "__main__":
    serve(render_result_files)
