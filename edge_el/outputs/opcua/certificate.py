"""The server's own certificate and key, in PEM or DER."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.hazmat.primitives.serialization import load_der_private_key, load_pem_private_key

from edge_el.config.outputs import OpcuaConfig
from edge_el.errors import ConfigError


@dataclass(frozen=True)
class Certificate:
    public: x509.Certificate
    key: RSAPrivateKey
    uri: str  # clients refuse a server whose application URI is not the one in its certificate


def load_certificate(config: OpcuaConfig) -> Certificate | None:
    if not config.certificate:
        return None
    public = _read(
        config.certificate,
        "a certificate",
        x509.load_pem_x509_certificate,
        x509.load_der_x509_certificate,
    )
    key = _read(
        config.key or config.certificate,
        "a private key without a passphrase; name one in opcua.key",
        partial(load_pem_private_key, password=None),
        partial(load_der_private_key, password=None),
    )
    if not isinstance(key, RSAPrivateKey) or not 2048 <= key.key_size <= 4096:
        raise ConfigError("opcua.key: OPC UA needs an RSA key of 2048 to 4096 bits")
    if key.public_key() != public.public_key():
        raise ConfigError(f"opcua.key: it is not the key of {config.certificate}")
    uris = [
        uri
        for extension in public.extensions
        if isinstance(extension.value, x509.SubjectAlternativeName)
        for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier)
    ]
    if not uris:
        raise ConfigError(
            f"opcua: {config.certificate} has no application URI;"
            " make it with a subjectAltName such as URI:urn:edge-el:line1"
        )
    return Certificate(public, key, uris[0])


def _read(path: Path, what: str, pem: Callable[[bytes], Any], der: Callable[[bytes], Any]) -> Any:
    try:
        content = path.read_bytes()
        return (pem if b"-----BEGIN" in content else der)(content)
    except OSError as error:
        raise ConfigError(f"opcua: cannot read {path}: {error.strerror}") from error
    except (ValueError, TypeError):
        raise ConfigError(f"opcua: {path} does not hold {what}") from None
