"""From a run and its tables to one linear map along time, for connectivity or for a task."""
