"""Wave speeds, pulse, pose and element response, from the echoes that a sound part gives."""
