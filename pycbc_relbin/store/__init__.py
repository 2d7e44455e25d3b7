"""Result files and folders: reading, writing, locks, checkpoints and exports."""
