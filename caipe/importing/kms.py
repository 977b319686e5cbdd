"""Unwrapping a data key with AWS KMS. boto3 finds the credentials, in any of its usual places."""

import threading
from importlib.util import find_spec
from typing import Any

from caipe.importing.report import Unusable
from connectors.text import plain

CALLS_AT_ONCE = 16
_DAMAGED = "KMS cannot open the key of a stored token, which may be damaged or from another region"


class Kms:
    def __init__(self, region: str) -> None:
        self._region, self._lock = region, threading.Lock()
        self._client: Any = None
        # Once KMS has proved out of reach, the other payloads do not each wait to find that out.
        self._out_of_reach = ""

    def unwrap(self, wrapped: bytes, reference: str) -> bytes:
        if find_spec("boto3") is None:
            raise Unusable("its tokens are under AWS KMS; in the checkout, run: pip install '.[kms]'")
        from botocore.exceptions import BotoCoreError, ClientError, ParamValidationError

        if self._out_of_reach:
            raise Unusable(self._out_of_reach)
        context = {"purpose": "credential-secret", "secretRefId": reference}
        try:
            return bytes(
                self._connected().decrypt(CiphertextBlob=wrapped, EncryptionContext=context)["Plaintext"]
            )
        except ParamValidationError:
            raise Unusable(_DAMAGED) from None
        except ClientError as error:
            code = plain(str(error.response.get("Error", {}).get("Code")), 60)
            general = f"KMS answered {code}; check CREDENTIAL_KMS_REGION, and that you may call kms:Decrypt"
            raise Unusable(_DAMAGED if code == "InvalidCiphertextException" else general) from None
        except BotoCoreError as error:
            self._out_of_reach = (
                f"KMS cannot be called ({type(error).__name__}); "
                "check CREDENTIAL_KMS_REGION and the AWS credentials"
            )
            raise Unusable(self._out_of_reach) from None

    def _connected(self) -> Any:
        import boto3
        from botocore.config import Config

        with self._lock:
            if self._client is None:
                config = Config(
                    max_pool_connections=CALLS_AT_ONCE, connect_timeout=10, retries={"mode": "standard"}
                )
                self._client = boto3.Session().client("kms", region_name=self._region or None, config=config)
        return self._client
