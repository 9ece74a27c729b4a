"""Turning a registry's Protobuf files into descriptors, whether it gives them compiled or as text."""

import base64
import binascii
import importlib
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from google.protobuf.descriptor import FileDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError

from sellthrough.errors import printable, shown
from sellthrough.streams.registry.values import UnusableSchema

COMPILE_TIMEOUT_S = 30
_OWN_NAME = "the-registered-schema.proto"
_IMPORT = re.compile(r"""\bimport\s*(?:public|weak)?\s*["']([^"'\n]+)["']\s*;""")
_GOOGLE_FILE = re.compile(r"(google/(?:protobuf|type)/[a-z_]+)\.proto")
# Registries have Google's files and these built in, so a schema imports them without a reference.
_CONFLUENT_FILES = {
    "confluent/type/decimal.proto": """syntax = "proto3"; package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }""",
    "confluent/types/decimal.proto": 'syntax = "proto3"; import public "confluent/type/decimal.proto";',
    "confluent/meta.proto": """syntax = "proto3"; package confluent; import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
        extend google.protobuf.FileOptions { Meta file_meta = 1088; }
        extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
        extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
        extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
        extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }""",
}


def load_file(text: str, referenced: Mapping[str, str]) -> FileDescriptor:
    """`referenced` has the files that it may import, by name. This can run protoc, so keep it off the event loop."""
    files = _Files({**_CONFLUENT_FILES, **referenced, _OWN_NAME: text})
    files.add(_OWN_NAME)
    pool = DescriptorPool()
    try:
        for file in files.compiled.values():
            pool.AddSerializedFile(file.SerializeToString())
    except TypeError as error:
        raise UnusableSchema(f"it is not valid Protobuf ({printable(str(error))[:200]})") from None
    return pool.FindFileByName(_OWN_NAME)


class _Files:
    def __init__(self, texts: Mapping[str, str]) -> None:
        self._texts = texts
        self._begun: set[str] = set()
        self.compiled: dict[str, FileDescriptorProto] = {}  # each after those that it imports

    def add(self, name: str) -> None:
        if name in self._begun:
            return
        self._begun.add(name)
        file, text = _google_file(name), self._texts.get(name)
        if file is None and text is None:
            return  # its importer fails and names it, unless the import stood in a comment
        file = file or _already_compiled(text or "")
        for imported in file.dependency if file else _IMPORT.findall(text or ""):
            self.add(imported)
        file = file or self._compile(text or "")
        file.name = name
        self.compiled[name] = file

    def _compile(self, text: str) -> FileDescriptorProto:
        """The registry's names never become paths: imports are handed over as descriptors."""
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, _OWN_NAME).write_bytes(text.encode())
            Path(folder, "imports").write_bytes(FileDescriptorSet(file=self.compiled.values()).SerializeToString())
            # Run as a module, grpc_tools would add its own folder of imports.
            protoc = [sys.executable, "-P", "-c", "import sys, grpc_tools.protoc as it; sys.exit(it.main(sys.argv))"]
            flags = ["--proto_path=.", "--descriptor_set_in=imports", "--descriptor_set_out=compiled", _OWN_NAME]
            done = subprocess.run([*protoc, *flags], cwd=folder, capture_output=True, timeout=COMPILE_TIMEOUT_S)
            said = done.stderr.decode(errors="replace")
            if done.returncode == 1 and _OWN_NAME in said:
                raise UnusableSchema(f"protoc says {shown(said.replace(_OWN_NAME + ':', '').splitlines()[0])}")
            done.check_returncode()  # killed or broken, which is no fault of the schema
            return FileDescriptorSet.FromString(Path(folder, "compiled").read_bytes()).file[0]


def _google_file(name: str) -> FileDescriptorProto | None:
    if match := _GOOGLE_FILE.fullmatch(name):
        with suppress(ImportError):
            module = importlib.import_module(f"{match[1].replace('/', '.')}_pb2")
            return FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    return None


def _already_compiled(text: str) -> FileDescriptorProto | None:
    try:
        return FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (binascii.Error, ValueError, DecodeError):
        return None
