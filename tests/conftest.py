def pytest_collection_modifyitems(items):
    """The installs take longest, so they start first and the other tests run beside them."""
    items.sort(key=lambda item: item.path.parent.name != "package")
