"""Languages, their file extensions and their usual spellings."""

import re
from collections.abc import Collection

from hf_sabpe import _core

# Name: (extensions, other spellings). A file name with no extension stands for itself, as `makefile` does.
# Spellings that are also codes of much-used human languages (`pl`, `ml`) are left out.
_CODE = {
    "C#": ("cs csx", "cs csharp c-sharp"),
    "C++": ("cpp hpp cc cxx c++ hh hxx h++ ipp inl tpp", "cpp cxx cplusplus c-plus-plus"),
    "Dart": ("dart", ""),
    "Go": ("go", "golang"),
    "Haskell": ("hs lhs hsc", "hs"),
    "Java": ("java", ""),
    "JavaScript": ("js mjs cjs jsx", "js jsx node nodejs ecmascript java-script"),
    "Julia": ("jl", "jl"),
    "Kotlin": ("kt kts", "kt"),
    "Lua": ("lua", ""),
    "OCaml": ("ml mli mll mly", "o-caml"),
    "PHP": ("php phtml", ""),
    "Python": ("py pyi pyw", "py python2 python3"),
    "Ruby": ("rb rake gemspec rakefile gemfile", "rb"),
    "Rust": ("rs", "rs"),
    "Scala": ("scala sc sbt", ""),
    "Swift": ("swift", ""),
    "Vue": ("vue", "vuejs vue.js"),
    "Ada": ("adb ads ada", ""),
    "Assembly": ("asm s nasm", "asm"),
    "Batchfile": ("bat cmd", "bat batch"),
    "C": ("c h", ""),
    "Clojure": ("clj cljs cljc", "clj"),
    "CMake": ("cmake cmakelists.txt", ""),
    "COBOL": ("cob cbl", ""),
    "CoffeeScript": ("coffee", "coffee"),
    "Common Lisp": ("lisp lsp", "lisp"),
    "Crystal": ("cr", ""),
    "CSS": ("css", ""),
    "CUDA": ("cu cuh", ""),
    "Cython": ("pyx pxd", ""),
    "D": ("d", "dlang"),
    "Dockerfile": ("dockerfile", "docker"),
    "Elixir": ("ex exs", ""),
    "Elm": ("elm", ""),
    "Emacs Lisp": ("el", "elisp"),
    "Erlang": ("erl hrl", ""),
    "F#": ("fs fsi fsx", "fsharp f-sharp"),
    "Fortran": ("f for f77 f90 f95 f03 f08", ""),
    "GLSL": ("glsl vert frag", ""),
    "Groovy": ("groovy gradle", ""),
    "HCL": ("tf hcl", "terraform"),
    "HTML": ("html htm", ""),
    "Lean": ("lean", ""),
    "Less": ("less", ""),
    "Makefile": ("mk mak makefile gnumakefile", "make"),
    "Nim": ("nim", ""),
    "Nix": ("nix", ""),
    "Objective-C": ("m", "objc objectivec obj-c"),
    "Objective-C++": ("mm", "objcpp objective-cpp"),
    "Pascal": ("pas dpr", ""),
    "Perl": ("pl pm", ""),
    "PowerShell": ("ps1 psm1", "ps1 pwsh"),
    "Protocol Buffer": ("proto", "proto protobuf protocol-buffers"),
    "R": ("r", ""),
    "Racket": ("rkt", ""),
    "Scheme": ("scm ss", ""),
    "SCSS": ("scss", ""),
    "Shell": ("sh bash zsh ksh", "sh bash zsh shell-script"),
    "Solidity": ("sol", ""),
    "SQL": ("sql", ""),
    "Svelte": ("svelte", ""),
    "Tcl": ("tcl", ""),
    "TypeScript": ("ts tsx mts cts", "ts tsx type-script"),
    "Verilog": ("v sv svh", ""),
    "VHDL": ("vhd vhdl", ""),
    "Vim Script": ("vim", "vim viml vimscript"),
    "Visual Basic": ("vb vbs bas", "vb vb.net vbnet visual-basic-.net"),
    "Zig": ("zig", ""),
}
_PROSE_AND_DATA = {
    "INI": ("ini cfg", ""),
    "JSON": ("json", ""),
    "Markdown": ("md markdown", "md"),
    "reStructuredText": ("rst", "rst"),
    "TeX": ("tex sty", "latex"),
    "Text": ("txt", "txt plain-text plaintext"),
    "TOML": ("toml", ""),
    "XML": ("xml xsd xsl", ""),
    "YAML": ("yaml yml", "yml"),
}
_ALL = _CODE | _PROSE_AND_DATA
_BY_EXTENSION = {extension: name for name, (listed, _) in _ALL.items() for extension in listed.split()}
_PAPER = "java cs cpp hpp py hs dart go js jl kt rb rs scala sc swift vue php lua ml mli"
_GROUPS = {"paper": _PAPER.split(), "all": list(_BY_EXTENSION)}

SPELLINGS = {
    spelling: name
    for name, (_, others) in _ALL.items()
    for spelling in (name.lower().replace(" ", "-"), *others.split())
}
CODE_EXTENSIONS = frozenset(extension for extension, name in _BY_EXTENSION.items() if name in _CODE)
PROSE_EXTENSIONS = frozenset(["md", "markdown", "rst", "tex", "txt"])
# One label for every unknown extension: a label each would inflate L.
OTHER = "Other"
SPELLINGS["other"] = OTHER
HUMAN_LANGUAGE = re.compile(
    "[a-z]{2}|[a-z]{2,3}-[a-z]{2}|[a-z]{2,3}-(latn|cyrl|arab|han[ist]|jpan|hang|deva)|unknown|und"
    "|eng|zho|cmn|spa|por|rus|jpn|kor|deu|fra|ita|pol|tur|vie|ind|nld|ukr|ara|fas|hin|ces|swe"
    "|english|chinese|spanish|portuguese|russian|japanese|korean|german|french|italian|polish|turkish"
    "|vietnamese|indonesian|dutch|ukrainian|arabic|persian|hindi|czech|swedish"
)


def extension_of(path: str) -> str:
    """Return the lower-case extension without its dot, or the whole name of a file such as `Makefile`."""
    return _core.suffix(path).removeprefix(".")


def is_notebook(path: str) -> bool:
    return path[-6:].lower() == ".ipynb"


def language_of(path: str) -> str:
    return _BY_EXTENSION.get(extension_of(path), OTHER)


def expand_extensions(chosen: Collection[str]) -> frozenset[str]:
    """Replace `paper` and `all` by the extensions that they stand for."""
    return frozenset(extension for word in chosen for extension in _GROUPS.get(word, [word]))
