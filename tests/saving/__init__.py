import io
import pickle


class _Watching(pickle.Unpickler):
    def find_class(self, module, name):
        self.named.add(f"{module}.{name}")
        return super().find_class(module, name)


def saved(results, **options):
    results.save(file := io.BytesIO(), **options)
    return file.getvalue()


def reloaded(results, **options):
    return pickle.loads(saved(results, **options))


def named_in(data):
    """The classes and functions that a pickle names."""
    reader = _Watching(io.BytesIO(data))
    reader.named = set()
    reader.load()
    return reader.named
