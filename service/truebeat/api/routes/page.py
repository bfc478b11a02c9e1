"""The live page: static files that talk to the same routes as any other client."""

from pathlib import Path

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import FileResponse, HTMLResponse

_STATIC = Path(__file__).parents[2] / "static"
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
# Only the files listed here are served, so no path can lead anywhere else.
_FILES = {
    path.relative_to(_STATIC).as_posix(): path
    for path in _STATIC.rglob("*")
    if path.suffix in _MEDIA_TYPES or path.name == "LICENSE"
}
_HEADERS = {
    # The page holds a credential, so it runs no script but its own and talks to no other host.
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",  # an upgrade must not leave old and new scripts mixed
}

router = APIRouter(include_in_schema=False)


@router.get("/")
def page(request: Request) -> HTMLResponse:
    html = (_STATIC / "index.html").read_text(encoding="utf-8")
    if getattr(request.app.state, "demo", False):
        html = html.replace("<body>", "<body data-demo>")
    return HTMLResponse(html, headers=_HEADERS)


@router.get("/static/{name:path}")
def static_file(name: str) -> FileResponse:
    if name not in _FILES:
        raise HTTPException(404, "The page has no such file.")
    path = _FILES[name]
    media_type = _MEDIA_TYPES.get(path.suffix, "text/plain")
    return FileResponse(path, media_type=media_type, headers=_HEADERS)
