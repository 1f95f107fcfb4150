const LIBRARY_FILE = "libdopt." * Libdl.dlext

# The folders that libdopt is built from.
const SOURCE_FOLDERS = ("capi", "cones", "core", "include", "internal")

"""
The library to load: the one that DOPT_LIBRARY names, or else one built from the checkout
that holds this package, or else an installed one.
"""
function locate_library(checkout::String = normpath(@__DIR__, "..", "..", ".."))
    named = get(ENV, "DOPT_LIBRARY", "")
    isempty(named) || return named
    has_sources = isdir(joinpath(checkout, "capi"))
    if has_sources
        built = built_library(checkout)
        isfile(built) && return built
        Sys.which("go") === nothing || return build_library(checkout, built)
    end
    installed = Libdl.find_library(["libdopt"], ["/usr/local/lib", joinpath(homedir(), ".local", "lib")])
    isempty(installed) || return installed
    remedy = has_sources ? "put Go and a C compiler on PATH, and it will be built" :
             "add this package from a whole checkout with Pkg.develop, and it will be built"
    error("DOpt cannot find $LIBRARY_FILE: $remedy. Or run `make install`, or set DOPT_LIBRARY to its path")
end

"Where the build of a checkout goes. The name follows the sources, so it is never stale."
function built_library(checkout::String)
    digest = hash(read(joinpath(checkout, "go.mod"), String))
    for folder in SOURCE_FOLDERS, (parent, _, files) in walkdir(joinpath(checkout, folder)), file in files
        if occursin(r"(?<!_test)\.(go|c|h|s)$", file)
            digest = hash(read(joinpath(parent, file), String), digest)
        end
    end
    folder = joinpath(first(DEPOT_PATH), "dopt", string(hash(checkout), base = 16))
    return joinpath(folder, string(digest, base = 16) * "-" * LIBRARY_FILE)
end

function build_library(checkout::String, target::String)
    @info "DOpt is building its library, once for these sources" checkout
    folder = mkpath(dirname(target))
    # Building beside the target and renaming lets several processes start at once.
    mktempdir(folder) do scratch
        output, messages = joinpath(scratch, LIBRARY_FILE), IOBuffer()
        command = `go build -trimpath -buildvcs=false -buildmode=c-shared -o $output ./capi`
        command = setenv(command, merge(ENV, Dict("CGO_ENABLED" => "1")); dir = checkout)
        if !success(pipeline(command; stdout = messages, stderr = messages))
            error("DOpt could not build $LIBRARY_FILE, which needs Go and a C compiler:\n", String(take!(messages)))
        end
        Base.Filesystem.rename(output, target)
    end
    for old in readdir(folder; join = true)
        old != target && endswith(old, LIBRARY_FILE) && rm(old; force = true)
    end
    return target
end
