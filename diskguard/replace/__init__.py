"""Works out how to replace a disk, and finds it in the case. It runs none of the steps that it gives."""
