"""Read and write plain files: names, text, tables, and files that git-annex keeps."""
