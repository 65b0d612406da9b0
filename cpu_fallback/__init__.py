"""The CPU back ends of gpu_reliability. Nothing here is public: choose them with `backend=`."""
