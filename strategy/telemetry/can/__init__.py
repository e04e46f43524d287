"""The CAN bus: DBC files, logs of frames, and decoding frames into rows. It needs the extra `can`."""
