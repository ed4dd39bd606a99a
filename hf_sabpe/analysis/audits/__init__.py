"""Finding the tokens that risk staying under-trained, and ranking them."""

from hf_sabpe.analysis.audits._audit import REASONS, TOKEN_COLUMNS, Audit, TokenAudit, audit, audit_of, risks
