"""`/docs`: Swagger UI from our own server, so that it needs no internet and no known prefix."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse, HTMLResponse

_FILES = {"swagger-ui-bundle.js": "text/javascript", "swagger-ui.css": "text/css"}

router = APIRouter(include_in_schema=False)


@router.get("/docs")
def docs() -> HTMLResponse:
    return get_swagger_ui_html(
        openapi_url="openapi.json",
        title="truebeat API",
        swagger_js_url="docs/swagger-ui-bundle.js",
        swagger_css_url="docs/swagger-ui.css",
        swagger_favicon_url="static/icon.svg",
        swagger_ui_parameters={"validatorUrl": None},
    )


@router.get("/docs/{name}")
def docs_file(name: str) -> FileResponse:
    package = find_spec("fastapi_swagger")
    if name not in _FILES or package is None or package.origin is None:
        raise HTTPException(404, "The page has no such file.")
    return FileResponse(Path(package.origin).with_name("resources") / name, media_type=_FILES[name])
