"""GraphX on Cutwater's parts. It needs Spark's programs on the PATH, which `pip install pyspark` brings."""
