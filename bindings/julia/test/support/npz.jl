"The arrays of an uncompressed .npz file whose members are C-ordered, and of type <f8 or <i8."
function read_npz(path::String)
    arrays = Dict{String,Array}()
    open(path) do io
        while read(io, 4) == b"PK\3\4"
            skip(io, 22)
            name_length, extra_length = read(io, UInt16), read(io, UInt16)
            name = String(read(io, name_length))
            skip(io, extra_length)
            arrays[first(splitext(name))] = read_npy(io)
        end
    end
    return arrays
end

function read_npy(io::IO)
    read(io, 8) == b"\x93NUMPY\1\0" || error("not version 1.0 of the .npy format")
    header = String(read(io, read(io, UInt16)))
    fields = match(r"'descr': '<([fi])8', 'fortran_order': False, 'shape': \((.*)\)", header)
    shape = [parse(Int, digits.match) for digits in eachmatch(r"\d+", fields[2])]
    array = read!(io, Array{fields[1] == "f" ? Float64 : Int64}(undef, reverse(shape)...))
    return ndims(array) == 2 ? permutedims(array) : array
end

"A matrix of `m` rows that is stored dense or as CSC, or `nothing`."
function file_matrix(file::Dict, name::String, m::Int)
    haskey(file, name * "_data") || return get(file, name, nothing)
    starts, rows = file[name*"_indptr"] .+ 1, file[name*"_indices"] .+ 1
    return SparseMatrixCSC(m, length(starts) - 1, starts, rows, file[name*"_data"])
end

function file_data(file::Dict, prefix::String)
    b, c = file[prefix*"b"], file[prefix*"c"]
    return (A = file_matrix(file, prefix * "A", length(b)), b = b, c = c, P = file_matrix(file, prefix * "P", length(c)))
end

file_point(file::Dict, prefix::String) = (x = file[prefix*"x"], y = file[prefix*"y"], s = file[prefix*"s"])

function file_cones(file::Dict)
    listed(key) = vec(get(file, "cone_" * key, Int[]))
    cones = DOpt.Cone[DOpt.Zero.(listed("z")); DOpt.Nonnegative.(listed("l"))]
    isempty(listed("bl")) || push!(cones, DOpt.Box(listed("bl"), listed("bu")))
    for (key, cone) in ["q" => DOpt.SecondOrder, "r" => DOpt.RotatedSecondOrder, "s" => DOpt.PSDLower, "cs" => DOpt.HermitianPSD]
        append!(cones, cone.(listed(key)))
    end
    append!(cones, fill(DOpt.Exponential(), sum(listed("ep"))))
    append!(cones, fill(DOpt.DualExponential(), sum(listed("ed"))))
    append!(cones, [a > 0 ? DOpt.Power(a) : DOpt.DualPower(-a) for a in listed("p")])
    for (stop, count, rows) in zip(cumsum(listed("pnd_counts")), listed("pnd_counts"), listed("pnd_rows"))
        push!(cones, DOpt.GeneralizedPower(count + rows, listed("pnd")[stop-count+1:stop]))
    end
    return cones
end

const FIXTURES = ["qp_dense", "socp_sparse", "sdp_dense", "all_cones_sparse", "singular_dense"]

"A problem of tests/fixtures, with its solution, a direction, a seed, and their expected derivatives."
function fixture(name::String)
    file(part) = read_npz(joinpath(CHECKOUT, "tests", "fixtures", name, part * ".npz"))
    problem = file("problem")
    return Fixture(
        file_data(problem, ""), file_cones(problem), file_point(problem, ""),
        file_data(file("direction"), "d"), file_point(file("seed"), "d"),
        file_point(file("jvp"), "d"), file_data(file("vjp"), "g"),
    )
end

struct Fixture
    data::NamedTuple
    cones::Vector{DOpt.Cone}
    point::NamedTuple
    direction::NamedTuple
    seed::NamedTuple
    jvp::NamedTuple
    vjp::NamedTuple
end
