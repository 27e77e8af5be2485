"""What every layer needs: errors, messages, MPI, safe files and the machine's memory."""
